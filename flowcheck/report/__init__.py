"""Words and tables for people. A user's label stays text wherever it is shown."""
