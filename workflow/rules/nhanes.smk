rule nhanes:
    input:
        [],
