"""Which labels are wrong, and what are the missing ones? This is the README's example."""

import partita

birds = partita.datasets.penguins()
measures = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]

guess = birds["species"].mask(birds.index % 3 == 1)  # a third of the labels are missing,
guess.loc[[0, 200, 300]] = ["Gentoo", "Chinstrap", "Adelie"]  # and these three are wrong

fit = partita.Model(partita.Guided(guess)).fit(birds, y=measures, seed=1)
print(fit.groups())  # every bird's group, under your own names
print(fit.audit().head())  # the labels that look wrong
