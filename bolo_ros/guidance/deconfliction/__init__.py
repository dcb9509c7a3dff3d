"""How UAVs that fly at nearly one height, and cannot talk to each other, stay apart."""
