"""Plain frozen data: exact numbers, instances, certificates and errors."""
