"""The database's format. Each entry of STEPS takes it one version further, and is never edited once released."""

APPLICATION_ID = 0x4D454C54  # "MELT"

IMPORTED, FIRST_IMPORTED = -1, -(2**50)  # their segment, and their first arrival

STEPS: tuple[str, ...] = (
    """
    CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

    CREATE TABLE stations (
        name TEXT PRIMARY KEY,
        refused INTEGER NOT NULL DEFAULT 0,
        settings TEXT NOT NULL DEFAULT '{}',  -- as last in force
        overrides TEXT NOT NULL DEFAULT '{}', -- what was set on the page
        resume_s REAL                         -- where the analysis starts again after a crash
    ) WITHOUT ROWID;

    CREATE TABLE series (
        id INTEGER PRIMARY KEY,
        station TEXT NOT NULL,
        channel TEXT NOT NULL,
        unit TEXT NOT NULL,
        samples INTEGER NOT NULL DEFAULT 0,
        arrivals INTEGER NOT NULL DEFAULT 0,  -- the next sample's number
        analysed INTEGER NOT NULL DEFAULT 0,  -- the samples numbered below this have been analysed
        unanalysed_from_s REAL,               -- the earliest stamp among the others
        summarised_s REAL,                    -- `summaries` is complete before this
        UNIQUE (station, channel)
    );

    CREATE TABLE samples (
        series INTEGER NOT NULL,
        t REAL NOT NULL,
        value REAL NOT NULL,
        seq INTEGER NOT NULL,
        flag INTEGER NOT NULL,
        arrival INTEGER NOT NULL,
        PRIMARY KEY (series, t, value, seq)
    ) WITHOUT ROWID;

    CREATE TABLE spectra (
        series INTEGER NOT NULL,
        t REAL NOT NULL,
        signal REAL NOT NULL,
        wavelength_nm REAL NOT NULL,
        source TEXT NOT NULL,
        seq INTEGER NOT NULL,
        flag INTEGER NOT NULL,
        PRIMARY KEY (series, t, signal, wavelength_nm, source, seq)
    ) WITHOUT ROWID;

    -- The extremes of each minute, for drawing long spans. They can be made again from the samples.
    CREATE TABLE summaries (
        series INTEGER NOT NULL,
        t REAL NOT NULL,
        value REAL NOT NULL,
        flag INTEGER NOT NULL,
        PRIMARY KEY (series, t, value)
    ) WITHOUT ROWID;

    -- A station's segment n begins, in each series, with this arrival: the sender's clock stepped back there.
    CREATE TABLE segments (
        station TEXT NOT NULL,
        segment INTEGER NOT NULL,
        series INTEGER NOT NULL,
        arrival INTEGER NOT NULL,
        PRIMARY KEY (station, segment, series)
    ) WITHOUT ROWID;

    CREATE TABLE plateaus (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        station TEXT NOT NULL,
        segment INTEGER NOT NULL,
        start_s REAL NOT NULL,
        end_s REAL NOT NULL,
        tentative INTEGER NOT NULL, -- closed because the stream fell silent
        published INTEGER NOT NULL, -- on MQTT
        body TEXT NOT NULL
    );
    CREATE INDEX plateaus_in_order ON plateaus (station, segment, start_s);

    CREATE TABLE measurements (
        station TEXT NOT NULL,
        start_s REAL NOT NULL,
        body TEXT NOT NULL,
        UNIQUE (station, start_s)
    );

    CREATE TABLE alarms (id INTEGER PRIMARY KEY, station TEXT, name TEXT NOT NULL, body TEXT NOT NULL);
    CREATE INDEX alarms_by_name ON alarms (station, name, id);

    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY,
        body TEXT NOT NULL,
        served TEXT NOT NULL DEFAULT '[]'
    );
    """,
    """
    ALTER TABLE spectra ADD COLUMN dark REAL;
    ALTER TABLE spectra ADD COLUMN integration_time_ms REAL;
    ALTER TABLE spectra ADD COLUMN std REAL;

    CREATE TABLE IF NOT EXISTS candidates (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        station TEXT NOT NULL,
        segment INTEGER NOT NULL,
        middle_s REAL NOT NULL,
        body TEXT NOT NULL
    );

    -- `plateaus` now holds each one's latest revision, and `published` the last revision that went out.
    ALTER TABLE plateaus ADD COLUMN revision INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE plateaus ADD COLUMN withdrawn INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE plateaus ADD COLUMN objection TEXT; -- what later samples would make of an approved result
    CREATE INDEX plateaus_with_imported ON plateaus (station, max(segment, 0), start_s);

    -- These two are only appended to. A row's seal is a SHA-256 of the row and of the seal before it.
    CREATE TABLE revisions (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        plateau INTEGER NOT NULL,
        revision INTEGER NOT NULL,
        station TEXT NOT NULL,
        body TEXT NOT NULL,
        settings TEXT NOT NULL, -- all of the station's
        samples TEXT NOT NULL,  -- by channel: which ones it was made from, and their SHA-256
        seal TEXT NOT NULL,
        UNIQUE (plateau, revision)
    );
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        time_s REAL NOT NULL,
        action TEXT NOT NULL,
        body TEXT NOT NULL,
        seal TEXT NOT NULL
    );

    -- A station's settings, for the plateaus that end after that stamp.
    CREATE TABLE epochs (
        id INTEGER PRIMARY KEY,
        station TEXT NOT NULL,
        segment INTEGER NOT NULL,
        from_s REAL NOT NULL,
        settings TEXT NOT NULL
    );

    -- Imported samples have arrivals below 0 and make up segment -1, so that the live analysis never meets them.
    ALTER TABLE series ADD COLUMN imported INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE imports (
        station TEXT NOT NULL,
        digest TEXT NOT NULL, -- of the log's samples, before they were dated
        origin_s REAL NOT NULL,
        PRIMARY KEY (station, digest)
    ) WITHOUT ROWID;

    -- A station's other sensors are series too, whose channel is sensor/NAME.
    ALTER TABLE stations ADD COLUMN standby INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE stations ADD COLUMN archived INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE marks (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        station TEXT NOT NULL,
        t REAL NOT NULL,
        text TEXT NOT NULL,
        user TEXT NOT NULL
    );
    CREATE INDEX marks_in_order ON marks (station, t);
    CREATE TABLE wishes (id INTEGER PRIMARY KEY AUTOINCREMENT, station TEXT NOT NULL, body TEXT NOT NULL);
    """,
    """
    -- These take the place of `spectra`. An array is little-endian numbers, or one number if all are equal.
    CREATE TABLE scans (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        station TEXT NOT NULL,
        lamp TEXT,                  -- as named now. The description keeps the name that the scan came with
        dismissed INTEGER NOT NULL DEFAULT 0,
        reason TEXT NOT NULL DEFAULT '',
        gathered INTEGER NOT NULL,  -- of single readings, so that more may join it
        flags TEXT NOT NULL,
        sha256 TEXT NOT NULL,       -- of the station, and of all that follows
        source TEXT NOT NULL,
        first_s REAL NOT NULL,
        last_s REAL NOT NULL,
        readings INTEGER NOT NULL,
        exposure_ms REAL,           -- if all readings share one
        description TEXT NOT NULL,
        time_s BLOB NOT NULL,
        wavelength_nm BLOB NOT NULL,
        value BLOB NOT NULL,
        flag BLOB NOT NULL,
        seq BLOB,                   -- NULL if it counts from 0
        dark BLOB,
        integration_time_ms BLOB,
        std BLOB
    );
    CREATE INDEX scans_in_order ON scans (station, last_s, first_s);

    -- The setting `lamp`, from that moment of the monitor's clock on.
    CREATE TABLE station_lamps (station TEXT NOT NULL, since_s REAL NOT NULL, lamp TEXT);
    """,
)
