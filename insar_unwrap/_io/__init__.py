"""Between files and xarray: one module for each family of formats."""
