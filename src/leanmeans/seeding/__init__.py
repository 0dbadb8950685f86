"""The compiled side of seeding: each row's potential, the gains of candidates, and draws."""
