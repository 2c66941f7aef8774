"""Pictures of the data, for paper and for the workbench."""
