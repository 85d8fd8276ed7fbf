# Every recording is a capacitive garment's oscillator, in gate counts or hertz (Naranjo Hernández et al.).
input:
  sensor: capacitive
capacitive:
  gate_s: 0.05
