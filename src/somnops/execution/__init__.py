"""Running work side by side: the pool, a Dask cluster, and results that are kept between runs."""
