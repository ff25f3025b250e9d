"""Map and reduce over lazy blocks: in turn, on threads or on Dask. It knows no finance."""
