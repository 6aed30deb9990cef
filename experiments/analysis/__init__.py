"""Statistics, tables and charts of stored runs. Nothing here knows a study."""
