"""How the flows reach their server and their workers: all that depends on Prefect's internals."""
