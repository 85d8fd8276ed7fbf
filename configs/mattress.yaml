# Every recording is a bed sensor: raw pressure channels, or respiration and activity.
input:
  sensor: mattress
mattress:
  movement_factor: 4  # lower it if turning over is missed
