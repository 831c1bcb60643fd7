"""One reader for each kind of feature file. `FeatureArchive` picks among them."""
