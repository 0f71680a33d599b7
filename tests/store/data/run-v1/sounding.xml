<?xml version="1.0" encoding="UTF-8"?>
<EM_TF>
  <Description>Magnetotelluric Transfer Functions</Description>
  <ProductId>Hugel_4</ProductId>
  <SubType>MT_TF</SubType>
  <Notes>Simulated.
cow near Ey</Notes>
  <Tags>impedance,tipper</Tags>
  <ExternalUrl />
  <PrimaryData />
  <Attachment />
  <Provenance>
    <CreateTime>2026-12-20T07:57:37</CreateTime>
    <CreatingApplication>acqd 1.0.0</CreatingApplication>
  </Provenance>
  <Site>
    <Id>Hugel_4</Id>
    <Name>Hügel 4</Name>
    <Location datum="WGS84">
      <Latitude>40.7600000</Latitude>
      <Longitude>-111.8500000</Longitude>
      <Declination epoch="2026.0">0.0000</Declination>
    </Location>
    <Orientation angle_to_geographic_north="0.0000">orthogonal</Orientation>
    <Start>2026-12-20T08:14:41</Start>
    <End>2026-12-20T09:00:08</End>
  </Site>
  <ProcessingInfo>
    <SignConvention>exp(+ i\omega t)</SignConvention>
    <RemoteRef type="Robust Remote Reference" />
    <RemoteInfo>
      <Site>
        <Id>remote</Id>
        <Name>remote</Name>
      </Site>
    </RemoteInfo>
    <ProcessingSoftware>
      <Name>acqd</Name>
    </ProcessingSoftware>
    <ProcessingTag>robust</ProcessingTag>
  </ProcessingInfo>
  <StatisticalEstimates>
    <Estimate name="VAR" type="real">
      <Description>Variance</Description>
      <Intention>error estimate</Intention>
      <Tag>variance</Tag>
    </Estimate>
  </StatisticalEstimates>
  <DataTypes>
    <DataType name="Z" type="complex" output="E" input="H" units="[mV/km]/[nT]">
      <Description>Impedance</Description>
      <Intention>primary data type</Intention>
      <Tag>impedance</Tag>
    </DataType>
    <DataType name="T" type="complex" output="H" input="H" units="[]">
      <Description>Tipper</Description>
      <Intention>primary data type</Intention>
      <Tag>tipper</Tag>
    </DataType>
  </DataTypes>
  <SiteLayout>
    <InputChannels ref="site" units="m">
      <Magnetic name="Hx" orientation="0.000" x="0" y="0" z="0" />
      <Magnetic name="Hy" orientation="90.000" x="0" y="0" z="0" />
    </InputChannels>
    <OutputChannels ref="site" units="m">
      <Magnetic name="Hz" orientation="0.000" x="0" y="0" z="0" />
      <Electric name="Ex" orientation="0.000" x="-50.000" y="0.000" z="0.000" x2="50.000" y2="0.000" z2="0.000" />
      <Electric name="Ey" orientation="90.000" x="0.000" y="-50.000" z="0.000" x2="0.000" y2="50.000" z2="0.000" />
    </OutputChannels>
  </SiteLayout>
  <Data count="4">
    <Period value="4.0000000e+00" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">-7.4639041e-02 5.8154721e-02</value>
        <value name="Zxy" output="Ex" input="Hy">2.5167936e+00 5.1398507e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-2.5874693e+00 -5.0996980e+00</value>
        <value name="Zyy" output="Ey" input="Hy">3.5030016e-02 -1.6225555e-02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">6.6322756e-03</value>
        <value name="Zxy" output="Ex" input="Hy">1.3708958e-02</value>
        <value name="Zyx" output="Ey" input="Hx">6.3841819e-03</value>
        <value name="Zyy" output="Ey" input="Hy">1.2510155e-02</value>
      </Z.VAR>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">-2.2307530e-04 1.2618343e-03</value>
        <value name="Ty" output="Hz" input="Hy">-3.8363779e-03 8.5028124e-03</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">1.1571238e-04</value>
        <value name="Ty" output="Hz" input="Hy">2.5174639e-04</value>
      </T.VAR>
    </Period>
    <Period value="5.3333333e+00" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">-2.9780253e-02 2.5939739e-02</value>
        <value name="Zxy" output="Ex" input="Hy">2.2300853e+00 3.9213471e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-2.1377869e+00 -3.9519380e+00</value>
        <value name="Zyy" output="Ey" input="Hy">-7.9490894e-02 -3.9718454e-02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">3.0952971e-03</value>
        <value name="Zxy" output="Ex" input="Hy">5.9772260e-03</value>
        <value name="Zyx" output="Ey" input="Hx">2.8736160e-03</value>
        <value name="Zyy" output="Ey" input="Hy">5.4752355e-03</value>
      </Z.VAR>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">-2.2375805e-03 -3.8923012e-03</value>
        <value name="Ty" output="Hz" input="Hy">3.6531453e-03 8.5412487e-03</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">9.6974192e-05</value>
        <value name="Ty" output="Hz" input="Hy">2.1345129e-04</value>
      </T.VAR>
    </Period>
    <Period value="8.0000000e+00" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">-4.5319964e-03 3.8788875e-02</value>
        <value name="Zxy" output="Ex" input="Hy">1.8586579e+00 2.6769240e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-1.8386688e+00 -2.7569764e+00</value>
        <value name="Zyy" output="Ey" input="Hy">-6.0462707e-02 -5.6362861e-02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">2.4299635e-03</value>
        <value name="Zxy" output="Ex" input="Hy">4.5784728e-03</value>
        <value name="Zyx" output="Ey" input="Hx">2.2152103e-03</value>
        <value name="Zyy" output="Ey" input="Hy">4.1939270e-03</value>
      </Z.VAR>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">-1.6212510e-03 -1.2452878e-02</value>
        <value name="Ty" output="Hz" input="Hy">6.3960413e-03 5.2017716e-03</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">1.4038271e-04</value>
        <value name="Ty" output="Hz" input="Hy">3.3071566e-04</value>
      </T.VAR>
    </Period>
    <Period value="1.0666667e+01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">1.6550834e-02 7.0891497e-02</value>
        <value name="Zxy" output="Ex" input="Hy">1.6492556e+00 2.1762827e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-1.7360363e+00 -2.1283494e+00</value>
        <value name="Zyy" output="Ey" input="Hy">4.1603541e-02 -7.9397444e-02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">3.7441602e-03</value>
        <value name="Zxy" output="Ex" input="Hy">9.9652141e-03</value>
        <value name="Zyx" output="Ey" input="Hx">3.7227260e-03</value>
        <value name="Zyy" output="Ey" input="Hy">8.5923965e-03</value>
      </Z.VAR>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">-6.9131914e-03 -2.5926142e-02</value>
        <value name="Ty" output="Hz" input="Hy">2.2854961e-02 1.4232006e-02</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">2.8509665e-04</value>
        <value name="Ty" output="Hz" input="Hy">7.1553788e-04</value>
      </T.VAR>
    </Period>
  </Data>
  <PeriodRange min="4.0000000e+00" max="1.0666667e+01" />
</EM_TF>
