"""Write a night's Parquet files and its page."""

from apneaflow.batch.write import write_night
from tasks.stage import stage

write = stage("write", "write Parquet")(write_night)
