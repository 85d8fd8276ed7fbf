"""The private server and the task runners: all that depends on Prefect's internals."""
