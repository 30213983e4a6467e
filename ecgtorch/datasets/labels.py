"""The classes of beats, what diagnosis codes mean, and the standard split of MIT-BIH."""

AAMI_CLASSES = ("N", "S", "V", "F", "Q")
NONE = "none"
"""The true label of an extra beat, and the predicted label of a missed one."""

PTBXL_SUPERCLASSES = ("NORM", "MI", "STTC", "CD", "HYP")

# de Chazal, O'Dwyer and Reilly (2004). Records 201 (DS1) and 202 (DS2) come from one person.
DS1 = (
    *("101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122"),
    *("124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230"),
)
DS2 = (
    *("100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210"),
    *("212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234"),
)
PACED = ("102", "104", "107", "217")

CINC2017_RHYTHMS = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}

# By SNOMED CT code. The database calls flutter AF; here it is AFL, as in WFDB rhythm annotations.
CHAPMAN_RHYTHMS = {
    "426177001": "SB",
    "426783006": "SR",
    "164889003": "AFIB",
    "164890007": "AFL",
    "427084000": "ST",
    "427393009": "SA",
    "426761007": "SVT",
    "713422000": "AT",
    "233896004": "AVNRT",
    "233897008": "AVRT",
    "195101003": "SAAWR",
}
