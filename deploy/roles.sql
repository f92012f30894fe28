-- The database, and a role for each unit's user. All act as bellbeacon, which owns the tables.
CREATE ROLE bellbeacon LOGIN;
CREATE DATABASE bellbeacon OWNER bellbeacon ENCODING 'UTF8' LOCALE 'C' TEMPLATE template0;
CREATE ROLE "bellbeacon-api" LOGIN IN ROLE bellbeacon;
ALTER ROLE "bellbeacon-api" SET role = bellbeacon;
CREATE ROLE "bellbeacon-backup" LOGIN IN ROLE bellbeacon;
ALTER ROLE "bellbeacon-backup" SET role = bellbeacon;
