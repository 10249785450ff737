"""study=economics: `study.py` computes the tables, and `report.py` and `figures.py` put them into words and figures."""
