"""The paper's two analyses of real data."""
