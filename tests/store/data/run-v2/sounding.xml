<?xml version="1.0" encoding="UTF-8"?>
<EM_TF>
  <Description>Magnetotelluric Transfer Functions</Description>
  <ProductId>Hugel_5</ProductId>
  <SubType>MT_TF</SubType>
  <Notes />
  <Tags>impedance,tipper</Tags>
  <ExternalUrl />
  <PrimaryData />
  <Attachment />
  <Provenance>
    <CreateTime>2026-12-24T11:44:19</CreateTime>
    <CreatingApplication>acqd 1.0.0</CreatingApplication>
  </Provenance>
  <Site>
    <Id>Hugel_5</Id>
    <Name>Hügel 5</Name>
    <Location datum="WGS84">
      <Declination epoch="2026.0">0.0000</Declination>
    </Location>
    <Orientation angle_to_geographic_north="0.0000">orthogonal</Orientation>
    <Start>2026-12-24T11:45:04</Start>
    <End>2026-12-24T11:47:41</End>
  </Site>
  <ProcessingInfo>
    <SignConvention>exp(+ i\omega t)</SignConvention>
    <RemoteRef type="Robust Single Station" />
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
    <Period value="2.5000000e-01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">-9.7147606e-02 1.0785000e-01</value>
        <value name="Zxy" output="Ex" input="Hy">3.1600114e+01 3.1640276e+01</value>
        <value name="Zyx" output="Ey" input="Hx">-3.1778559e+01 -3.1710724e+01</value>
        <value name="Zyy" output="Ey" input="Hy">-4.3793846e-02 3.7052116e-03</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">1.6797984e-02</value>
        <value name="Zxy" output="Ex" input="Hy">1.2467435e-02</value>
        <value name="Zyx" output="Ey" input="Hx">1.2523099e-02</value>
        <value name="Zyy" output="Ey" input="Hy">1.3313221e-02</value>
      </Z.VAR>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">-1.9549427e-05 -1.4580933e-05</value>
        <value name="Ty" output="Hz" input="Hy">1.6220281e-05 -2.3747282e-05</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">5.4617805e-10</value>
        <value name="Ty" output="Hz" input="Hy">4.8430414e-10</value>
      </T.VAR>
    </Period>
    <Period value="3.3333333e-01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">-7.3846358e-02 -9.8666566e-02</value>
        <value name="Zxy" output="Ex" input="Hy">2.7365949e+01 2.7352011e+01</value>
        <value name="Zyx" output="Ey" input="Hx">-2.7370017e+01 -2.7364181e+01</value>
        <value name="Zyy" output="Ey" input="Hy">-2.8211187e-02 -1.0009648e-01</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">6.6239788e-03</value>
        <value name="Zxy" output="Ex" input="Hy">6.1401255e-03</value>
        <value name="Zyx" output="Ey" input="Hx">5.5822933e-03</value>
        <value name="Zyy" output="Ey" input="Hy">5.3319222e-03</value>
      </Z.VAR>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">-1.7088531e-05 -1.9128592e-05</value>
        <value name="Ty" output="Hz" input="Hy">7.8672896e-06 -1.9708139e-05</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">4.5659893e-10</value>
        <value name="Ty" output="Hz" input="Hy">3.9157579e-10</value>
      </T.VAR>
    </Period>
    <Period value="5.0000000e-01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">-4.6148193e-02 -6.2004452e-02</value>
        <value name="Zxy" output="Ex" input="Hy">2.2391778e+01 2.2348521e+01</value>
        <value name="Zyx" output="Ey" input="Hx">-2.2269438e+01 -2.2457077e+01</value>
        <value name="Zyy" output="Ey" input="Hy">2.2703212e-02 -1.9968198e-02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">5.0329130e-03</value>
        <value name="Zxy" output="Ex" input="Hy">3.7757434e-03</value>
        <value name="Zyx" output="Ey" input="Hx">3.1878139e-03</value>
        <value name="Zyy" output="Ey" input="Hy">3.2015221e-03</value>
      </Z.VAR>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">-1.0464338e-05 -8.1850945e-06</value>
        <value name="Ty" output="Hz" input="Hy">7.6241195e-08 -7.2098605e-06</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">5.0837345e-10</value>
        <value name="Ty" output="Hz" input="Hy">4.3942688e-10</value>
      </T.VAR>
    </Period>
    <Period value="6.6666667e-01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">6.1604024e-02 7.1405424e-02</value>
        <value name="Zxy" output="Ex" input="Hy">1.9380032e+01 1.9384150e+01</value>
        <value name="Zyx" output="Ey" input="Hx">-1.9331989e+01 -1.9414587e+01</value>
        <value name="Zyy" output="Ey" input="Hy">-4.5524157e-02 -5.9557961e-02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">2.6896173e-03</value>
        <value name="Zxy" output="Ex" input="Hy">2.0939805e-03</value>
        <value name="Zyx" output="Ey" input="Hx">2.5081124e-03</value>
        <value name="Zyy" output="Ey" input="Hy">2.0046310e-03</value>
      </Z.VAR>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">-6.3897093e-06 -6.5346984e-06</value>
        <value name="Ty" output="Hz" input="Hy">-5.1081434e-06 -9.8166020e-06</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">8.9967714e-10</value>
        <value name="Ty" output="Hz" input="Hy">8.6961315e-10</value>
      </T.VAR>
    </Period>
  </Data>
  <PeriodRange min="2.5000000e-01" max="6.6666667e-01" />
</EM_TF>
