from cwfa_dask.cli import main

main()
