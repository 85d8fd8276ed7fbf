# Every recording is a Doppler radar's I and Q (Wen et al.).
input:
  sensor: radar
radar:
  carrier_ghz: 24
