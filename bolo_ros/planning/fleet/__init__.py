"""Several UAVs, which couple through their information, their last end and their separation."""
