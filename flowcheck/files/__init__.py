"""The only place that reads or writes file formats."""
