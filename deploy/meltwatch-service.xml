<!-- For WinSW 2, renamed to meltwatch-service.exe, beside this file. See docs/deployment.md. -->
<service>
  <id>meltwatch</id>
  <name>Meltwatch</name>
  <description>The monitor of fixed-point melts</description>
  <executable>%BASE%\venv\Scripts\python.exe</executable>
  <arguments>-m meltwatch serve --config "%BASE%\meltwatch.toml" --data "%BASE%\data"</arguments>
  <workingdirectory>%BASE%</workingdirectory>
  <env name="PYTHONUTF8" value="1"/>
  <serviceaccount>
    <domain>NT AUTHORITY</domain>
    <user>LocalService</user>
  </serviceaccount>
  <startmode>Automatic</startmode>
  <onfailure action="restart" delay="5 sec"/>
  <stoptimeout>60 sec</stoptimeout>
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <logpath>%BASE%\logs</logpath>
  <log mode="roll-by-size"/>
</service>
