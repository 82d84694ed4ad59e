"""Cox models under the lasso or the elastic net."""
