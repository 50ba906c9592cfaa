"""The ledger's tables: format 1, and the step to each later format from the one before."""

_FIRST = """
CREATE TABLE about (
    negotiation TEXT NOT NULL, capacity_kw REAL NOT NULL, commitment REAL NOT NULL,
    peak_kw REAL NOT NULL
);
CREATE TABLE contracts (
    customer INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, alpha REAL NOT NULL,
    beta REAL NOT NULL, gamma REAL NOT NULL, payment REAL NOT NULL, signed INTEGER NOT NULL
);
CREATE TABLE slots (
    slot INTEGER PRIMARY KEY, time TEXT NOT NULL, start_s INTEGER NOT NULL UNIQUE,
    minutes REAL NOT NULL, mismatch_kw REAL NOT NULL, delivered_kw REAL NOT NULL,
    leftover_kw REAL NOT NULL, alarm INTEGER NOT NULL, silent INTEGER NOT NULL
);
CREATE TABLE responses (
    slot INTEGER NOT NULL, customer INTEGER NOT NULL, asked_kw REAL NOT NULL, delivered_kw REAL,
    skipped INTEGER NOT NULL, PRIMARY KEY (slot, customer)
) WITHOUT ROWID
"""

_SECOND = """
ALTER TABLE about ADD COLUMN period INTEGER NOT NULL DEFAULT 1;
ALTER TABLE about ADD COLUMN grace REAL NOT NULL DEFAULT 0.05;
ALTER TABLE about ADD COLUMN multiplier REAL NOT NULL DEFAULT 3;
ALTER TABLE about ADD COLUMN currency TEXT NOT NULL DEFAULT '$';

ALTER TABLE contracts RENAME TO first_contracts;
CREATE TABLE contracts (
    period INTEGER NOT NULL, customer INTEGER NOT NULL, id TEXT NOT NULL, payment REAL NOT NULL,
    signed INTEGER NOT NULL, contract TEXT NOT NULL, PRIMARY KEY (period, customer)
);
INSERT INTO contracts SELECT
    1, customer, id, payment, signed,
    printf('{"alpha": %!.17g, "beta": %!.17g, "gamma": %!.17g}', alpha, beta, gamma)
FROM first_contracts;
DROP TABLE first_contracts;

ALTER TABLE slots RENAME TO first_slots;
CREATE TABLE slots (
    slot INTEGER PRIMARY KEY, time TEXT NOT NULL, start_s INTEGER NOT NULL,
    minutes REAL NOT NULL, mismatch_kw REAL NOT NULL, delivered_kw REAL NOT NULL,
    leftover_kw REAL NOT NULL, alarm INTEGER NOT NULL, silent INTEGER NOT NULL,
    period INTEGER NOT NULL, zoned INTEGER NOT NULL, feed_kw REAL NOT NULL, UNIQUE (zoned, start_s)
);
INSERT INTO slots SELECT *, 1, substr(time, 20) GLOB '*[+-]*', mismatch_kw FROM first_slots;
DROP TABLE first_slots;
ALTER TABLE slots ADD COLUMN measured INTEGER NOT NULL DEFAULT 1;
ALTER TABLE slots ADD COLUMN overloads TEXT NOT NULL DEFAULT '';

CREATE TABLE missed (
    time TEXT NOT NULL, start_s INTEGER NOT NULL, minutes REAL NOT NULL, zoned INTEGER NOT NULL,
    feed_kw REAL NOT NULL, UNIQUE (zoned, start_s)
);

ALTER TABLE responses ADD COLUMN enrolled INTEGER NOT NULL DEFAULT 1;
ALTER TABLE responses ADD COLUMN ordered_kw REAL;
ALTER TABLE responses ADD COLUMN price REAL;
ALTER TABLE responses ADD COLUMN contract_price REAL
"""

_THIRD = """
ALTER TABLE about ADD COLUMN program TEXT;
ALTER TABLE about ADD COLUMN idle_capacity_kw REAL;
ALTER TABLE about ADD COLUMN bounded INTEGER NOT NULL DEFAULT 0;
ALTER TABLE about ADD COLUMN live INTEGER NOT NULL DEFAULT 0;
UPDATE about SET live = EXISTS (SELECT 1 FROM missed);
ALTER TABLE contracts ADD COLUMN fixed_rate REAL NOT NULL DEFAULT 0;
ALTER TABLE responses ADD COLUMN due_share REAL NOT NULL DEFAULT 1;
ALTER TABLE responses ADD COLUMN ran_share REAL NOT NULL DEFAULT 1;
ALTER TABLE responses ADD COLUMN paused INTEGER NOT NULL DEFAULT 0
"""

STEPS = (_FIRST, _SECOND, _THIRD)
