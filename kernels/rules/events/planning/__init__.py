"""From a process at one point to the tables and the machine code that its runs follow."""
