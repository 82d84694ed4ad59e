"""Arrays in, arrays out. Nothing here knows of missingness, labels or scikit-learn."""
