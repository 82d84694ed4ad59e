"""The curves of Kaplan and Meier, and of Aalen and Johansen."""
