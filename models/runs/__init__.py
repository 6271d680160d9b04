"""Running a study into a folder, step by step. Nothing here knows Prefect."""
