CREATE TABLE tieout.rates (
    client        text COLLATE "C" NOT NULL,
    position      bigint NOT NULL,
    source        text NOT NULL,
    day           date NOT NULL,
    base          text COLLATE "C" NOT NULL,
    quote         text COLLATE "C" NOT NULL,
    rate          numeric NOT NULL,
    last_position bigint,
    PRIMARY KEY (client, quote, base, day, position)
);
COMMENT ON TABLE tieout.rates IS 'One base is `rate` of the quote. A later row of the same source corrects an earlier; a retraction sets last_position.';
