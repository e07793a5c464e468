"""The schemas of what a grid says about its report. They import no plotting library."""
