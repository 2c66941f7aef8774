"""`rst view`: an archive in the browser. See docs/workbench.md."""
