"""Where each number lies in a control file with three age series, five gears and two surveys."""


def leading(parameter, column):
    """Columns: start, lower, upper, phase, prior type, p1, p2."""
    return 1 + 7 * parameter + column


def ages(row, series):
    return 50 + 3 * (row - 1) + series - 1


def selectivity(row, gear):
    return 75 + 5 * (row - 1) + gear - 1


def q_prior(row, survey):
    return 131 + 2 * (row - 1) + survey - 1


MEAN_WEIGHT = 137


def control(number):
    return 139 + number
