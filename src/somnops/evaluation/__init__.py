"""How well a procedure does on subjects that it has not seen, and why."""
