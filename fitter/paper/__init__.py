"""The analyses of Barnard et al. (2022), for any parameters."""
