"""A UAV's report, and the USV's merge of the reports."""
