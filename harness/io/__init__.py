"""Reading and writing files: tables, models, benchmark instances, solutions and exports."""
