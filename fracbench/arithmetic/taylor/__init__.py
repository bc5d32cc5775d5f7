"""Taylor models: polynomials in time and in the uncertain constants, with a proven remainder."""
