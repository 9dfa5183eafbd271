"""The city model's expert, its baselines and the bound on its bill. Equations are those of docs/city-expert.md."""
