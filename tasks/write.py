"""Write a night's Parquet files and its page."""

from apneaflow.batch.write import write_night
from tasks.step import step

write = step("write", "write Parquet")(write_night)
