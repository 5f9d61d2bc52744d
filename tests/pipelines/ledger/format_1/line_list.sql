BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE alert_changes (
	id BIGINT NOT NULL, 
	run_id TEXT NOT NULL, 
	"plan" TEXT NOT NULL, 
	alert_id TEXT NOT NULL, 
	revision BIGINT NOT NULL, 
	record TEXT NOT NULL, 
	PRIMARY KEY (id), 
	UNIQUE ("plan", alert_id, revision), 
	FOREIGN KEY(run_id) REFERENCES runs (run_id)
);
INSERT INTO "alert_changes" VALUES(1,'2d6a7deb-8c20-4f48-99de-449fba289765','spring','773956abb4b58961658b',1,'{"schema_version":1,"change":"raised","alert_id":"773956abb4b58961658b","revision":1,"plan":"spring","pair":"fever+rash","stratum":"","cycle":1,"effect":"fever","stops_pair":true,"subjects":37,"cases":10,"expected":1.85,"p_value":9.755390321964764e-6,"partner_cases":0,"both_cases":0,"crossed_on":"2025-01-04","provisional":false,"basis":"exposed","estimate":0.25,"lower":0.13790258441346534,"upper":0.42202958457814405,"level":0.95,"anytime_lower":0.09041019119931096,"anytime_upper":0.5262951759893469,"relative_risk":null,"relative_risk_lower":null,"relative_risk_upper":null,"as_of":"2025-06-01","run_id":"2d6a7deb-8c20-4f48-99de-449fba289765"}');
CREATE TABLE outbox (
	change_id BIGINT NOT NULL, 
	"plan" TEXT NOT NULL, 
	attempts BIGINT NOT NULL, 
	last_error TEXT, 
	delivered_at DATETIME, 
	PRIMARY KEY (change_id), 
	FOREIGN KEY(change_id) REFERENCES alert_changes (id)
);
CREATE TABLE pair_changes (
	id BIGINT NOT NULL, 
	run_id TEXT NOT NULL, 
	"plan" TEXT NOT NULL, 
	pair TEXT NOT NULL, 
	under_way BOOLEAN NOT NULL, 
	retired BOOLEAN NOT NULL, 
	definition TEXT NOT NULL, 
	design TEXT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(run_id) REFERENCES runs (run_id)
);
INSERT INTO "pair_changes" VALUES(1,'2d6a7deb-8c20-4f48-99de-449fba289765','spring','fever+rash',1,0,'{"basis": "exposed", "rule": "exact", "alpha per cycle": 0.05, "beta": 0.1, "cycles": 1, "min_cases": 1, "strata": [], "subjects.where": {"arm": ["a"]}, "subjects.id": "id", "subjects.date": "given", "subjects.version": "", "subjects.count": "", "events.where": {}, "events.id": "id", "events.date": "", "events.version": "", "events.onset": "began", "events.term": ["term"], "effects.fever.terms": ["fever"], "effects.fever.column": "", "effects.fever.redefined answers": [], "effects.fever.blank": "unknown", "effects.fever.window_days": [], "effects.fever.acceptable": 0.05, "effects.fever.unacceptable": 0.15, "effects.fever.horizon": 93, "effects.fever.limit": 9, "effects.rash.terms": ["rash"], "effects.rash.column": "", "effects.rash.redefined answers": [], "effects.rash.blank": "unknown", "effects.rash.window_days": [], "effects.rash.acceptable": 0.05, "effects.rash.unacceptable": 0.15, "effects.rash.horizon": 93, "effects.rash.limit": 9}','{"rule": "exact", "alpha": 0.05, "beta": 0.1, "cycles": 1, "x": {"effect": "fever", "acceptable": 0.05, "unacceptable": 0.15, "n": 93, "k": 9, "size": 0.01794362813519023, "power": 0.9068049107038371}, "y": {"effect": "rash", "acceptable": 0.05, "unacceptable": 0.15, "n": 93, "k": 9, "size": 0.01794362813519023, "power": 0.9068049107038371}}');
CREATE TABLE run_inputs (
	run_id TEXT NOT NULL, 
	file TEXT NOT NULL, 
	sha256 TEXT NOT NULL, 
	size BIGINT NOT NULL, 
	FOREIGN KEY(run_id) REFERENCES runs (run_id)
);
INSERT INTO "run_inputs" VALUES('2d6a7deb-8c20-4f48-99de-449fba289765','doses.csv','a57d4963dfa8df9d8078d28de997063d8bf9a59840a99dcf87ef18405f2b3809',5413);
INSERT INTO "run_inputs" VALUES('2d6a7deb-8c20-4f48-99de-449fba289765','events.csv','df4ae6948ac3651ff58684a0936d30a91d2a35761924cb09034cac3e7b9f9585',2435);
CREATE TABLE runs (
	id BIGINT NOT NULL, 
	run_id TEXT NOT NULL, 
	"plan" TEXT NOT NULL, 
	as_of DATE NOT NULL, 
	version TEXT NOT NULL, 
	subjects BIGINT NOT NULL, 
	events BIGINT NOT NULL, 
	drop_accepted BOOLEAN NOT NULL, 
	changes BIGINT NOT NULL, 
	recorded_at DATETIME NOT NULL, 
	finished_at DATETIME, 
	PRIMARY KEY (id), 
	UNIQUE (run_id)
);
INSERT INTO "runs" VALUES(1,'2d6a7deb-8c20-4f48-99de-449fba289765','spring','2025-06-01','0.1.0',300,106,0,1,'2026-12-20 05:48:08.903267','2026-12-20 05:48:09.537004');
CREATE INDEX ix_run_inputs_run_id ON run_inputs (run_id);
CREATE INDEX ix_pair_changes_pair ON pair_changes ("plan", pair, id);
CREATE VIEW alert_history AS SELECT id, run_id, plan, alert_id, revision, json_extract(record, '$.schema_version') AS "schema_version", json_extract(record, '$.change') AS "change", json_extract(record, '$.pair') AS "pair", json_extract(record, '$.stratum') AS "stratum", json_extract(record, '$.cycle') AS "cycle", json_extract(record, '$.effect') AS "effect", json_extract(record, '$.stops_pair') AS "stops_pair", json_extract(record, '$.subjects') AS "subjects", json_extract(record, '$.cases') AS "cases", json_extract(record, '$.expected') AS "expected", json_extract(record, '$.p_value') AS "p_value", json_extract(record, '$.partner_cases') AS "partner_cases", json_extract(record, '$.both_cases') AS "both_cases", json_extract(record, '$.crossed_on') AS "crossed_on", json_extract(record, '$.provisional') AS "provisional", json_extract(record, '$.basis') AS "basis", json_extract(record, '$.estimate') AS "estimate", json_extract(record, '$.lower') AS "lower", json_extract(record, '$.upper') AS "upper", json_extract(record, '$.level') AS "level", json_extract(record, '$.anytime_lower') AS "anytime_lower", json_extract(record, '$.anytime_upper') AS "anytime_upper", json_extract(record, '$.relative_risk') AS "relative_risk", json_extract(record, '$.relative_risk_lower') AS "relative_risk_lower", json_extract(record, '$.relative_risk_upper') AS "relative_risk_upper", json_extract(record, '$.as_of') AS "as_of" FROM alert_changes;
CREATE VIEW current_pairs AS SELECT * FROM pair_changes WHERE id IN (SELECT max(id) FROM pair_changes GROUP BY plan, pair);
CREATE VIEW standing_alerts AS SELECT h.*, (SELECT p.retired FROM pair_changes AS p WHERE p.plan = h.plan AND p.pair = h.pair ORDER BY p.id DESC LIMIT 1) AS retired FROM alert_history AS h WHERE h.change <> 'withdrawn' AND NOT EXISTS (SELECT 1 FROM alert_changes AS c WHERE c.plan = h.plan AND c.alert_id = h.alert_id AND c.revision = h.revision + 1);
COMMIT;
