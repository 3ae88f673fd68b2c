"""Study files: reading them, running their cases, and keeping what is finished."""
