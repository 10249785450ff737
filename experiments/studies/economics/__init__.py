"""study=economics: `study.py` computes the tables, and `report.py` puts them into words and figures."""
