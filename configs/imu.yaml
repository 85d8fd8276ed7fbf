# Every recording is an accelerometer (Ricci et al. 2023). Add population: infant for the paper's bands.
input:
  sensor: imu
imu:
  threshold_m_s2: 0.05
