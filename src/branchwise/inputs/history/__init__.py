"""Series by date: what each holds, and how they are joined."""
