"""The downstream end: follows many stations, fills its gaps and keeps current EDI files."""
