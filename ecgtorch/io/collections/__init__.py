"""Files that hold many records: stacked arrays, groups, tables with ids or a record in each row, zip files."""
