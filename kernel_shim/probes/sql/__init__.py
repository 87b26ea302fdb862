"""The probe for the tables of databases."""
