# Infants under 1 year, whatever the manifest's age_years says. There are no severity
# classes: healthy newborns have indices that would be severe in an older child.
population: infant
