"""The funding rules that plans follow, as policies."""
