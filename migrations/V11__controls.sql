-- What an action is aimed at, and the entry that it posts.

ALTER TABLE tieout.actions ADD COLUMN target bigint;
ALTER TABLE tieout.actions ADD COLUMN debited text COLLATE "C";
ALTER TABLE tieout.actions ADD COLUMN credited text COLLATE "C";
ALTER TABLE tieout.actions ADD COLUMN document text;
ALTER TABLE tieout.actions ADD COLUMN attachment text;
COMMENT ON COLUMN tieout.actions.target IS 'The position of the action or the close that it approves, rejects, undoes or reopens.';
