"""One file for each kind of container. Each gives columns of cells, and no more."""
