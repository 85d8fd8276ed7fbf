# Children from 1 to 17 years, whatever the manifest's age_years says:
# events of two breaths, conditions on central apneas, severity cuts at 1, 5 and 10.
population: child
